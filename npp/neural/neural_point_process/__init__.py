"""`npp` is the recurrent neural point process of Stockman et al. (2023)."""
