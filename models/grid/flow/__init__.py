"""The two engines of a power flow: pandapower, and a batch of cases on its matrices."""
