"""What theory predicts for Algorithm 5.1 of Dorsman et al.: its limit, mean path and band."""
