"""What is measured on an explosion's seismic and air phases."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from obspy import UTCDateTime

from volcseis._checks import Floats, PathLike
from volcseis.results import dispatch
from volcseis.results.table import FlatRow, ResultTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class ParticleMotion:
    """Displacement around one event, for its figure."""

    seconds: Floats
    """The time of each sample after the detection."""
    components: Floats
    """Up alone; or up, radial (away from the vent) and transverse."""
    innovation: Floats
    """What the onsets were picked on: the prediction error's size over the noise's."""
    unit: str
    phases: dict[str, slice]


@dataclass(frozen=True, eq=False, kw_only=True)
class Airwave(FlatRow):
    """One explosion at one station. What could not be measured is NaN or None.

    Attributes:
        time: The time of the detection.
        template: The name of the template that made the detection.
        station: ``NET.STA``.
        seismic_time: The onset of the seismic phase.
        air_time: The onset of the ground-coupled airwave.
        delay_s: The time from the seismic onset to the air onset.
        below_vent_min_km: The source's depth under the vent, with the slowest conduit.
        below_vent_max_km: Its depth with the fastest conduit; NaN if that is over 5 km.
        peak_to_trough_m: The range of the airwave's vertical displacement, in the band.
        energy_density_j_m3: Density times the mean square of the vertical velocity.
        sound_speed_km_s: The speed of sound along the path from the vent, wind included.
        seismic_back_azimuth_deg: Where the seismic phase comes from, taken as a P wave.
        seismic_incidence_deg: The angle of the seismic phase's motion from the vertical.
        air_back_azimuth_deg: Where the airwave comes from, if it pushes down and away.
        air_incidence_deg: The angle of the airwave's motion from the vertical.
        seismic_snr: How many times the seismic onset stands above the noise.
        air_snr: How many times the air onset stands above the coda; 2 at least.
        status: ``ok``, ``ambiguous`` (another detection begins before the air onset),
            ``no_depth`` (no source gives this delay), ``no_air_arrival``, ``no_seismic_arrival``
            or ``failed`` (no data).

    Example:
        >>> import volcseis as vs
        >>> explosion = vs.read_airwaves("airwaves.csv")[0]
        >>> explosion.station, explosion.status
        ('HOO', 'ok')
        >>> abs(explosion.air_time - explosion.seismic_time - explosion.delay_s) < 0.001
        True
    """

    time: UTCDateTime
    template: str
    station: str
    seismic_time: UTCDateTime | None = None
    air_time: UTCDateTime | None = None
    delay_s: float = math.nan
    below_vent_min_km: float = math.nan
    below_vent_max_km: float = math.nan
    peak_to_trough_m: float = math.nan
    energy_density_j_m3: float = math.nan
    sound_speed_km_s: float = math.nan
    seismic_back_azimuth_deg: float = math.nan
    seismic_incidence_deg: float = math.nan
    air_back_azimuth_deg: float = math.nan
    air_incidence_deg: float = math.nan
    seismic_snr: float = math.nan
    air_snr: float = math.nan
    status: str
    _motion: ParticleMotion | None = field(default=None, repr=False)


class Airwaves(ResultTable[Airwave]):
    """A sequence of `Airwave`. It is written as ``.csv`` or ``.json``.

    Example:
        >>> import volcseis as vs
        >>> frame = vs.read_airwaves("airwaves.csv").to_dataframe()
        >>> list(frame.columns[3:6])
        ['seismic_time', 'air_time', 'delay_s']
    """

    _KIND = "airwaves"
    _ROW = Airwave

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the onsets and the particle motion of the largest airwave. Slice to choose another.

        The figure is returned, and saved if `path` names an image file, as for `Locations.plot`.
        Rows from a file have no waveforms to draw, and raise an InputError.
        """
        return dispatch.plot.plot_airwave(self, path)
