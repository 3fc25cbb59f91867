"""`npp`: the recurrent network of Stockman et al. (2023)."""
