"""``volcseis locate``."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import volcseis as vs
from volcseis._options import Option
from volcseis.cli._commands import Call, customised, group


@customised(vs.locate.compare_models, omit=("velocity", "model"))
def _compare_models(
    call: Call,
    models: Annotated[
        list[Path], Option("A velocity model; repeat it for each.", flag="--model", panel="Volcano")
    ],
) -> Any:
    files = replace(call.volcano_files, model=models[0])
    return call(volcano=files.read(), models={str(file): files.read_model(file) for file in models})


app = group("locate", "Locate sources, or see what a network can resolve.", _compare_models)
