# The targets make virtual environments under .venv, and install the built package in them.
PYTHON ?= python3
# qseek, the fastest peer, needs Python 3.12.
BENCH_PYTHON ?= $(firstword $(wildcard $(HOME)/.pyenv/versions/3.12*/bin/python) \
	$(shell command -v python3.12) $(PYTHON))
BENCH ?= bench
WHEEL_PYTHONS ?= python3.11 python3.13
SANITIZED ?= -m "not emulated" -k "not 31000 and not least_time" tests/kernels tests/earth/test_rays.py \
	tests/earth/test_gridded_rays.py::test_no_ray_crosses_a_valley \
	tests/earth/test_gridded_rays.py::test_t_star_sums_a_varying_q_along_the_arc \
	tests/earth/test_grid.py::TestLocating \
	tests/locate/picks/test_bad_picks.py tests/locate/amplitude/test_amplitude.py::test_the_core_survives_any_values \
	tests/locate/delays/test_delays.py::test_the_correlations_are_pearsons_over_the_shared_samples \
	tests/test_pitfalls.py::test_the_clean_record_gives_the_truth
PYTEST_ARGS ?= -n auto --maxprocesses 4 --dist loadgroup

# The tests share the cores, so a thread that waits must not spin. Without bytecode, each process that
# a test starts would compile SciPy and ObsPy anew.
PYTEST = PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 OMP_WAIT_POLICY=passive .venv/dev/bin/pytest $(PYTEST_ARGS)
SOURCES := pyproject.toml CMakeLists.txt $(shell find cpp python -type f ! -name '*.pyc')
CPP := $(shell find cpp -name '*.[ch]pp')
BUILD = -C build-dir=build/$(notdir $(@D)) -C cmake.define.VOLCSEIS_WERROR=$(if $(CI),ON,OFF)

.PHONY: docs demo test test-all sanitize lint bench wheels clean
.SECONDARY:

demo: .venv/demo/installed
	.venv/demo/bin/volcseis demo

test: .venv/dev/installed
	$(PYTEST) -m "not slow"

# Also the long statistical runs, and the long trials of kills and memory.
test-all: .venv/dev/installed
	$(PYTEST)

# The tests of the compiled core, under AddressSanitizer and UBSan.
sanitize: build/sanitized/installed
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 PYTHONPATH=$(<D) $(PYTEST) -q --capture=sys $(SANITIZED)

# The manual, as a site in build/site. Its reference and its figures come from the installed package.
docs: .venv/dev/installed
	.venv/dev/bin/python tools/build_manual.py

wheels:
	sh tools/check-wheels.sh $(WHEEL_PYTHONS)

bench: .venv/bench/installed
	.venv/bench/bin/pytest $(BENCH) -q -o "pythonpath=bench tests" --benchmark-columns=min,median,rounds

lint: export PATH := $(CURDIR)/.venv/dev/bin:$(PATH)
lint: .venv/dev/installed
	.venv/dev/bin/ruff check .
	.venv/dev/bin/ruff format --check .
	.venv/dev/bin/mypy
	.venv/dev/bin/lint-imports
	.venv/dev/bin/clang-format --dry-run -Werror $(CPP)
	sh tools/tidy.sh
	sh tools/check-cpu-levels.sh build/dev

clean:
	rm -rf .venv build

.venv/bench/created: PYTHON := $(BENCH_PYTHON)
.venv/%/created:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install -q "pip>=25.1"
	touch $@

.venv/demo/installed: .venv/demo/created $(SOURCES)
	$(@D)/bin/pip install -q . $(BUILD)
	touch $@

# On Python 3.11 pyrocko asks for NumPy 1, which its ray tracer does not need.
.venv/dev/installed: .venv/dev/created $(SOURCES)
	$(@D)/bin/pip install -q --no-compile ".[dask,dem]" --group docs --group test --group lint $(BUILD)
	$(@D)/bin/pip install -q --no-deps pyrocko pyyaml
	touch $@

build/sanitized/installed: .venv/dev/installed
	.venv/dev/bin/pip install -q --no-deps --no-build-isolation --upgrade --target $(@D) . \
		-C build-dir=build/sanitize -C cmake.define.VOLCSEIS_SANITIZE=ON -C install.strip=false
	touch $@

# A peer that does not install is named as absent in the table. EQcorrscan needs FFTW's headers.
# beampower is built here, since its wheel crashes on a CPU without AVX-512.
.venv/bench/installed: .venv/bench/created $(SOURCES)
	$(@D)/bin/pip install -q . --group bench pyyaml $(BUILD)
	-$(@D)/bin/pip install -q --no-deps pyrocko
	-$(@D)/bin/pip install -q --no-deps qseek==0.4.4
	-$(@D)/bin/pip install -q quakemigrate
	-$(@D)/bin/pip install -q beampower --no-binary beampower -C cmake.define.CMAKE_CUDA_COMPILER=NOTFOUND
	-$(@D)/bin/pip install -q enveloc
	-$(@D)/bin/pip install -q hypodd
	-$(@D)/bin/pip install -q "setuptools<80" wheel cython && \
		$(@D)/bin/pip install -q --no-build-isolation eqcorrscan==0.5.2
	touch $@
