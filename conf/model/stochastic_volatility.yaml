_target_: models.volatility.StochasticVolatility
mu: -1.0
rho: 0.97
sigma: 0.18
