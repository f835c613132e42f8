_target_: models.bearings.Bearings
acceleration_sd: 0.02
bearing_sd: 0.03
sensor_radius: 10.0
