import os
from types import SimpleNamespace

T = SimpleNamespace(
    trace=0,
    inexact=0.3,
    rest=1.0,
    price=8,
    band=1.0,
    kband=1.0,
    share=0.1,
    kshare=0.02,
    nu=0.1,
    knu=0.5,
    reach=2.0,
    stiff=100.0,
    pen=0.05,
    due=0.01,
    grow=10.0,
)
for item in os.environ.get("T", "").split():
    key, value = item.split("=")
    setattr(T, key, float(value))
