"""Running a method again from the settings that its result stored."""

import pandas as pd

import volcseis as vs


def assert_reproduced(result, folder, read, call, stations=None):
    """Give `call` the volcano and the options from a JSON file, and expect the same rows.

    Returns the settings that the file had.
    """
    result.write(folder / "result.json")
    settings, volcano = read(folder / "result.json").settings, None
    if stations is not None:
        volcano = vs.Volcano(stations, vs.VelocityModel(**settings["model"]), **settings["volume"])
    again = call(volcano, settings["options"])
    assert len(result)
    pd.testing.assert_frame_equal(again.to_dataframe(), result.to_dataframe(), check_exact=True)
    assert again.settings["options"] == settings["options"]
    return settings


def assert_has(settings, expected):
    """These keys have these values, with the same types: 50.0 is not 50."""
    assert repr({name: settings[name] for name in expected}) == repr(expected)
