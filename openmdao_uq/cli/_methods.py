"""The methods that ``openmdao uq`` offers, and the options of each."""

_SAMPLING = ("samples", "tolerance", "design", "strata")
_SURROGATE = ("runs", "tolerance", "reuse", "method", "max_order", "degree", "points", "groups")
SHARED = (
    *("seed", "gradients", "max_failures", "optimize", "store", "keep", "retry_failed"),
    *("workers", "timeout", "progress"),
)
METHODS = {
    "mc": ("MonteCarloDriver", "mean and spread by plain sampling", _SAMPLING),
    "sdes": (
        "SDESDriver",
        "mean and spread from few runs, with the model's gradient",
        (*_SAMPLING, "order", "control"),
    ),
    "morris": ("MorrisDriver", "screen many inputs for those that matter", ("repeats", "groups")),
    "sobol": (
        "SobolDriver",
        "Sobol' indices by sampling, for rough models",
        ("samples", "tolerance", "screen", "second_order", "groups"),
    ),
    "hdmr": ("HDMRDriver", "Sobol' indices from few runs, by a surrogate", _SURROGATE),
    "dsa": ("DSADriver", "where narrowing an input pays", (*_SURROGATE, "triangular")),
    "collocation": (
        "CollocationDriver",
        "the same as hdmr, from runs on a grid",
        ("grid", "level", "points", "runs", "tolerance", "groups"),
    ),
    "reliability": (
        "ReliabilityDriver",
        "the small risk of passing any --limit",
        ("runs", "tolerance", "reuse", "method"),
    ),
    "interval": (
        "IntervalDriver",
        "bounds on each statistic, for inputs that are known only to lie in intervals",
        ("runs", "tolerance", "reuse"),
    ),
    "budget": (
        "BudgetDriver",
        "the cheapest changes to the inputs that meet a --budget",
        ("runs", "tolerance", "reuse", "starts", "verify"),
    ),
    "design": (
        "OUUDriver",
        "the best design whose constraints hold but for a --risk",
        (
            *("risk", "objective", "level", "k", "design_vars", "minimize"),
            *("runs", "tolerance", "reuse"),
        ),
    ),
}
"""The driver, what it answers, and its own options."""
