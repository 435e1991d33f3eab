"""For each constant of the method switching, the value at which it has no effect, or at which its mechanism is off.

A name stands for the value of that constant. `None` marks a measured quantity, which has no neutral value: `tune.py profiles`
measures it, and `tune.py fit` adjusts it.
"""
NEVER = 1e12

NEUTRAL = {
    # policy.rs
    "MARGIN": 1,
    "RADAU_MARGIN": "MARGIN",
    "UNDAMPED_BDF_STEPS": 1,
    "EXPLICIT_INTERVAL": "LIMITED_INTERVAL",
    "LIMITED_INTERVAL": "EXPLICIT_INTERVAL",
    "IMPLICIT_INTERVAL": "LIMITED_INTERVAL",
    "UNCOMPETITIVE_RATIO": 0,
    "CLOSE_RATIO": 0,
    "INTERVALS_PER_ESTIMATE": 0,
    "TRIAL_SHARE": 1,
    "REMAINING_SHARE": 1,
    "FAST_SOLUTION_FACTOR": 1,
    "FIRST_IMPLICIT_GROWTH": 1,
    "STIFF_START_HYSTERESIS": 1,
    "FAILURE_HYSTERESIS": 1,
    # stiffness.rs
    "UNDAMPED_ANGLE": 90,
    # The end of Tsit5's stability region on the negative real axis.
    "MAX_STABILITY_LIMIT": 3.3,
    "MIN_STABILITY_LIMIT": "MAX_STABILITY_LIMIT",
    "RETURN_SHARE": 1,
    "UNDAMPED_LIMIT": "MIN_EXCITING_H_LAMBDA",
    "MIN_EXCITING_H_LAMBDA": 0,
    "RESOLUTION": NEVER,
    "CERTAIN_H_LAMBDA": "MAX_STABILITY_LIMIT",
    "UNCERTAIN_SHARE": 1,
    "STIFF_SPAN": 1e300,
    "FIRST_ESTIMATE_INTERVAL": "MAX_ESTIMATE_INTERVAL",
    "MAX_ESTIMATE_INTERVAL": NEVER,
    # spectrum.rs. The power method cannot start from zero.
    "RANDOM_SHARE": 1e-12,
    # selector.rs
    "MAX_KEPT_SIZE": 0,
    # profiles.rs
    "RADAU_EXPONENT": 0,
    **dict.fromkeys(["TSIT5", "RODAS5P", "KVAERNO5", "QNDF", "RADAU", "RADAU_ITERATIONS"]),
    **dict.fromkeys(["RADAU5_STEPS", "RADAU9_STEPS", "RADAU13_STEPS"]),
}
