"""The figures that Kemajou Mbakam, Pereyra and Giovannelli print (arXiv:2403.04536), to set beside ours."""

ERRORS = {
    ("gaussian", 20): {"kernel_column": 0.010, "alpha": (0.06, 0.07), "theta": 0.13, "sigma2": 0.01},
    ("gaussian", 30): {"kernel_column": 0.0045, "alpha": (0.02, 0.06), "theta": 0.10, "sigma2": 0.02},
    ("laplace", 20): {"kernel_column": 0.02, "alpha": (0.13,), "theta": 0.13, "sigma2": 0.009},
    ("laplace", 30): {"kernel_column": 0.007, "alpha": (0.04,), "theta": 0.11, "sigma2": 0.02},
    ("moffat", 20): {"kernel_column": 0.01, "alpha": (0.09, 0.16), "theta": 0.15, "sigma2": 0.006},
    ("moffat", 30): {"kernel_column": 0.003, "alpha": (0.02, 0.13), "theta": 0.12, "sigma2": 0.02},
}
"""Mean errors over its eight images. Those in α, θ and σ² are relative."""

SETTINGS = tuple(ERRORS)

KERNEL_ERRORS = {
    "almeida2013": (0.150, 0.140, 0.170, 0.120, 0.13, 0.095),
    "almeida2009": (0.028, 0.012, 0.190, 0.130, 0.12, 0.91),
    "levin2011": (0.033, 0.050, 0.041, 0.034, 0.10, 0.88),
    "orieux2010": (0.088, 0.005, 0.100, 0.023, 0.0083, 0.012),
    "abdulaziz2021": (0.015, 0.022, 0.025, 0.044, 0.066, 0.047),
    "sapg-tv": (0.010, 0.004, 0.018, 0.007, 4e-6, 3e-6),
}
"""In the order of `SETTINGS`."""

ALPHAS = {
    "almeida2013": ((0.72, 0.67), (0.71, 0.61), (0.73,), (0.61,), (0.73, 5.0), (0.65, 4.8)),
    "almeida2009": ((0.40, 0.32), (0.35, 0.27), (0.77,), (0.63,), (0.67, 4.61), (0.60, 4.60)),
    "levin2011": ((0.36, 0.25), (0.46, 0.48), (0.27,), (0.39,), (0.38, 4.11), (0.44, 5.0)),
    "orieux2010": ((0.60, 0.53), (0.39, 0.27), (0.56,), (0.36,), (0.62, 4.78), (0.44, 4.56)),
    "abdulaziz2021": ((0.41, 0.26), (0.29, 0.28), (0.33,), (0.15,), (0.10, 1.10), (0.21, 4.20)),
    "sapg-tv": ((0.39, 0.29), (0.40, 0.31), (0.27,), (0.30,), (0.39, 3.46), (0.40, 3.14)),
}

MINUTES = {
    "almeida2013": {"gaussian": 2.5, "laplace": 2.9, "moffat": 2.7},
    "almeida2009": {"gaussian": 0.85, "laplace": 0.6, "moffat": 1.2},
    "levin2011": {"gaussian": 205, "laplace": 212, "moffat": 216},
    "orieux2010": {"gaussian": 26.18, "laplace": 23.16, "moffat": 25.72},
    "abdulaziz2021": {"gaussian": 318.42, "laplace": 50.42, "moffat": 22.78},
    "sapg-tv": {"gaussian": 167.8, "laplace": 177.3, "moffat": 172.6},
}
"""At 30 dB, on the authors' machine."""

SELECTED = {
    ("true", 30): ((7, 0, 1), (0, 8, 0), (6, 0, 2)),
    ("true", 20): ((7, 1, 0), (0, 4, 4), (4, 1, 3)),
    ("best_psnr", 30): ((11, 0, 0), (0, 7, 0), (3, 1, 2)),
    ("best_psnr", 20): ((9, 1, 0), (2, 3, 4), (0, 2, 3)),
}
"""Its residual rule: a row for each true or best family, a column for each selected one."""
