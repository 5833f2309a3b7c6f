"""One small catalogue, typed out in each program's format from that program's own description."""

# Its origin is 1999-12-31T23:59:57.25 at 19° 24.30' N, 155° 16.80' W, 1.5 km above sea level.
ORIGIN = ("1999-12-31T23:59:57.25", 19.405, -155.28, -1.5)
# Station, phase, seconds after 23:59, and weight code.
PICKS = [("UWE", "P", 58.5, 0), ("UWE", "S", 61.25, 2), ("RIMD", "P", 59.04, 1)]
PICKS += [("RIMD", "S", 100.75, 4)]


def card(*fields):
    """A line from pairs of a column, counted from 1 as the manuals do, and the text there."""
    line = ""
    for column, text in zip(fields[::2], fields[1::2], strict=True):
        line = line.ljust(column - 1) + text
    return line + "\n"


Y2000 = (
    card(1, "199912312359", 13, "5725", 17, "19 2430", 24, "155 1680", 32, " -150")[:-1].ljust(136)
    + "     70123L 21\n$1 a shadow card\n"
    + card(1, "UWE", 6, "HV", 10, "HHZ", 14, "IPU0", 18, "199912312359", 30, " 5850", 112, "--")
    + "$   0\n"
    + card(1, "UWE", 6, "HV", 10, "HHE", 17, "4199912312359", 30, "    0", 42, " 6125ES 2")
    + card(
        *(1, "RIMD", 6, "HV", 10, "EHZ", 14, "EP 1", 18, "199912312359", 30, "59.04  12  0"),
        *(42, "10075ES 4", 112, "01"),
    )
    + card(63, "     70123")
    + "$\n"
)
OLDER = (
    card(1, "9912312359", 11, "5725", 15, "19 2430", 22, "155 1680", 30, " -150", 68, "21")
    + card(1, "UWE IPU0V9912312359", 20, " 5850  -3100", 32, " 6125ES 2", 66, "  118", 96, "VHZHV")
    + card(1, "RIMDEP 1V9912312359", 20, " 5904  12 75", 32, "10075ES 4", 96, "VHZHV")
    + card(1, "NPT    9V9912312359", 20, "    0-999  0", 32, " 6000   0", 96, "VHZHV")
    + card(63, "     70123")
)
HYPO71 = (
    card(1, "UWE IPU0", 10, "9912312359", 20, "58.50", 32, "61.25 S 2", 71, "   25")
    + card(1, "RIMDEP 1", 10, "9912312359", 20, "58.04", 32, "99.75ES 4", 66, " 1.00")
    + card(18, "10")
)
HYPO71_INPUT = (
    "HEAD                     KILAUEA\nRESET TEST(01)=.1\n\n  UWE 1925.40N15517.60W1240  0.00\n\n"
    "  3.500  0.000\n  5.000  1.000\n\n   5.  50. 100. 1.78    2    0\n" + HYPO71
)
CNV = (
    "991231 2359 57.25 19.4050N 155.2800W  -1.50   2.10     85      0.03  EVID: 70123\n"
    "UWE P0  1.25UWE S2  4.00RIMDP1  1.79\nRIMDS4 43.50\n\n9999\n"
)
ONE_A_LINE = (
    "\n991231 2359 57.25 19.4050N 155.2800W   -1.50   2.10\n  UWE     P   0     1.25\n"
    "  UWE     S   2     4.00\n  RIMD  P   1     1.79\n  RIMD  S   4    43.50\n\n"
)
_NLL = "".join(
    f"HV_{station}_-- ? ? ? {phase} ? 19991231 2359 {seconds} GAU {error} -1 -1 -1 {weight}"
    " > 1.0 0.5 0.0000 1 1 -1 3.0 10.0 10.0 120.0 9 0.0\n"
    for (station, phase, seconds, code), error in zip(PICKS, (0.02, -0.3, -1, 0), strict=True)
    for weight in [1 - code / 4]
)
HYP = (
    'NLLOC "./loc/a" "LOCATED" "Location completed."\nPUBLIC_ID smi:local/70123\n'
    "GEOGRAPHIC  OT 1999 12 31  23 59 57.25  Lat 19.405 Long -155.28 Depth -1.5\n"
    "QUALITY  Pmax 1 MFmin 1 MFmax 1 RMS 0.1 Nphs 4 Gap 90 Dist 1 Mamp -9.90 0 Mdur 2.1 3\n"
    "TRANSFORM  SIMPLE LatOrig 19.4  LongOrig -155.3  RotCW 0.0\n"
    f"PHASE ID Ins Cmp On Pha FM Date HrMn Sec Err ErrMag Coda Amp Per PriorWt > TTpred\n{_NLL}"
    "END_PHASE\nEND_NLLOC\n\n"
)
SEISBENCH_METADATA = (
    "source_id,source_origin_time,source_latitude_deg,source_longitude_deg,source_depth_km,"
    "station_network_code,station_code,station_location_code,trace_channel,trace_start_time,"
    "trace_sampling_rate_hz,trace_p_arrival_sample,trace_s_arrival_sample,trace_p_status\n"
    "70123,1999-12-31T23:59:57.25Z,19.405,-155.28,-1.5,HV,UWE,,HH,1999-12-31T23:59:30Z,100,2850,"
    "3125.0,manual\n"
    ",,,,,HV,UWE,,HH,1999-12-30T00:00:00Z,100,,,\n"
    "70123,1999-12-31T23:59:57.25Z,19.405,-155.28,-1.5,HV,RIMD,1.0,EH,1999-12-31T23:59:50Z,200,"
    "1808,10150,manual\n"
)
