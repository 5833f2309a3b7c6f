"""What the health check can find."""

from volcseis._ledger import Reason

FLAT = Reason(
    "flat", "left_out", "left out constant samples, from a filled gap or a dead sensor: {}"
)
# Zeros are how many programs write a gap, and need no more warning than a gap does.
PADDED = Reason("padded", "left_out")
LONG_PADDED = Reason(
    "padded", "left_out", "left out minutes of zeros, from a filled gap or a dead channel: {}"
)
FILLED = Reason("filled", "left_out", "left out a gap that was filled with a line, or filtered: {}")
REPEATED = Reason("repeated", "left_out", "left out samples that repeat earlier ones: {}")
STUCK = Reason("stuck", "left_out", "left out a dead sensor, whose last bits only toggle: {}")
STEP = Reason("step", "left_out", "cut out a step of the offset: {}")
CALIBRATION = Reason("calibration", "left_out", "left out a calibration signal: {}")
SPIKY = Reason("spiky", "left_out", "left out a stretch that is dense with spikes: {}")
CORRUPT = Reason("corrupt", "left_out", "left out random samples, as from a corrupt packet: {}")
SMEARED_SPIKE = Reason("smeared_spike", "left_out", "cut out a spike and its ringing: {}")
SPIKE = Reason("spike", "mended", "bridged a spike: {}")
CLIPPED = Reason("clipped", "doubtful", "{} is clipped")
POSSIBLE_SPIKE = Reason("possible_spike", "doubtful", "kept what may be a spike: {}")
POSSIBLE_CALIBRATION = Reason(
    "possible_calibration", "doubtful", "kept what may be a calibration signal: {}"
)
FELL_SILENT = Reason(
    "fell_silent", "doubtful", "kept a sudden fall to a count or two, as when a sensor dies: {}"
)
FAINT = Reason("faint", "doubtful")
UNCHECKED = Reason("unchecked", "doubtful")

# In the order of `Fault` in cpp/health/examine.hpp, which counts from 1.
OF_THE_CORE = (
    FAINT,
    FELL_SILENT,
    POSSIBLE_SPIKE,
    CLIPPED,
    SPIKE,
    SMEARED_SPIKE,
    STEP,
    CALIBRATION,
    SPIKY,
    CORRUPT,
    REPEATED,
    STUCK,
    FILLED,
    PADDED,
    FLAT,
)
