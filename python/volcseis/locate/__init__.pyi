# A line here registers a method: it becomes a public function, a command and a job.
from ._amplitude import amplitude as amplitude
from ._delays import envelope as envelope
from ._delays import spectrogram as spectrogram
from ._joint import joint as joint
from ._phase import phase as phase
from ._phase import phase_confidence as phase_confidence
from ._phase import phase_trials as phase_trials
from ._picks import compare_models as compare_models
from ._picks import picks as picks
from ._planning import resolution as resolution
from ._ratios import ratios as ratios
from ._semblance import semblance as semblance
