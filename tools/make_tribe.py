"""Have EQcorrscan write the tests' sample tribe, and its own detections with it.

Run it with EQcorrscan, ObsPy 1.4 and tests/ on PYTHONPATH. tests/detect/templates/samples has the
two files from EQcorrscan 0.5.2. They hold only the synthetic data of tests/repeating.py.
"""

import json
from pathlib import Path

from eqcorrscan import Tribe

import repeating

# The low and high corner, the rate and the filter's order.
SETTINGS = {
    "usual": (2.0, 8.0, 25.0, 4),
    "gentle": (2.0, 15.0, 50.0, 2),
    "near-nyquist": (2.0, 9.0, 20.0, 3),
    "high-pass": (3.0, None, 100.0, 3),
    "low-pass": (None, 6.0, 50.0, 4),
}

whole, found = Tribe(), {}
for label, (low, high, rate, order) in SETTINGS.items():
    tribe = Tribe().construct(
        "from_meta_file",
        low,
        high,
        rate,
        order,
        repeating.LENGTH,
        repeating.PREPICK,
        process_len=repeating.SECONDS,
        meta_file=repeating.catalog(),
        st=repeating.stream(),
    )
    for number, template in enumerate(tribe):
        template.name = f"{label}-{number}"
    party = tribe.detect(
        repeating.stream(), 0.6, "av_chan_corr", 5, concurrent_processing=False, cores=1
    )
    for family in party:
        found[family.template.name] = [
            [
                round(one.detect_time - repeating.START, 3),
                round(float(one.detect_val) / one.no_chans, 4),
            ]
            for one in family
        ]
    whole += tribe
whole.write("tribe.tgz")
Path("tribe.json").write_text(json.dumps(found) + "\n")
