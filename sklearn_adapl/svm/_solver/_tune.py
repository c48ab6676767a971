import os
from types import SimpleNamespace

T = SimpleNamespace(
    trace=0,
    inexact=0.3,
    rest=0.7,
    evals=[0, 0],
    L=1e9,
    ldue=0.1,
    run=32,
    omega=1.2,
    look=4,
    arr=8,
    way=2,
    tall=64,
    price=25,
    sub=8,
    subtol=0.15,
    greach=6.0,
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
