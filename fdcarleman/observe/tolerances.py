"""These thresholds are shared by the code that judges readings without a model of the flow."""

# A difference below this share of a value is rounding error.
ROUNDING_SHARE = 1e-9
# No reading is taken to be more exact than this share of the whole signal.
LEAST_NOISE = 1e-4
# A change below this share of the readings' size is less than any model's own error. At 1.5 times this value, the
# error on the paper's Test 3 grows by one percentage point.
FAINT_SHARE = 2e-3
# This share of the sensors, or of their readings, may be strays.
STRAY_SHARE = 0.02
# A value stands clear of the noise if it is this many times as large.
SIGNAL_TO_NOISE = 3.0
# Successive values that correlate less than this are independent noise. A flow's correlate more.
NOISE_CORRELATION = 0.1
# No variance is taken as less than this share of the usual, or one reading would outweigh all the rest.
LEAST_VARIANCE_SHARE = 1e-3
# In a fit of the pressure, the readings of dp_dn count this much beside those of p.
FLUX_WEIGHT = 1e-2
# A fit whose weights depend on its own result is repeated this many times.
WEIGHT_UPDATES = 8
