"""Real networks to put synthetic sources under."""

from volcseis.earth.stations import Station, Stations

# Code, latitude, longitude and elevation in m.
_EREBUS = (
    ("ABB", -77.45699, 166.90908, 1789),
    ("BOM", -77.50894, 167.44018, 2014),
    ("CON", -77.53463, 167.08515, 3453),
    ("E1S", -77.53053, 167.14070, 3708),
    ("HEL", -77.50538, 167.17394, 3362),
    ("HOO", -77.53159, 166.93236, 2121),
    ("LEH", -77.51070, 167.14110, 3295),
    ("MAC", -77.53247, 167.24639, 3332),
    ("NKB", -77.52200, 167.14710, 3501),
    ("SBA", -77.84890, 166.75740, 20),
)


def erebus_stations() -> Stations:
    """The ten seismic stations of Mount Erebus in 2003.

    Nine are on the volcano. The tenth, SBA, is at Scott Base, 38 km away.

    Returns:
        The stations, with their coordinates and elevations.

    References:
        "Analysis of Tremor Activity at Mt. Erebus Volcano, Antarctica" (thesis), Table 3.1.

    Example:
        >>> import volcseis as vs
        >>> print(*(station.code for station in vs.synthetic.erebus_stations()))
        ABB BOM CON E1S HEL HOO LEH MAC NKB SBA
    """
    return Stations(Station(*row) for row in _EREBUS)
