from ._cox import CoxLoss

# At run time it only has the same interface.
class EntryCoxLoss(CoxLoss): ...
