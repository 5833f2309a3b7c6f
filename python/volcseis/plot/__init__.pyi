# What results call through results/dispatch.py. Each is imported when it is first used.
from .airwaves import plot_airwave as plot_airwave
from .arrivals import plot_arrivals as plot_arrivals
from .detections import plot_detections as plot_detections
from .episodes import plot_catalogue as plot_catalogue
from .episodes import plot_spectrogram as plot_spectrogram
from .fits import plot_fit as plot_fit
from .locations import plot_locations as plot_locations
from .models import plot_checkerboard as plot_checkerboard
from .models import plot_learned as plot_learned
from .moves import plot_moves as plot_moves
from .relocation import plot_migration as plot_migration
from .relocation import plot_relocation as plot_relocation
from .resolution import plot_resolution as plot_resolution
from .templates import plot_template as plot_template
