# The other parameters are in models/cholera.py; set one with +model.NAME=VALUE.
_target_: models.cholera.Cholera
recovery: 20.8
waning: 19.1
cholera_mortality: 0.06
noise: 3.13
reporting_error: 0.23
