_target_: models.robot.Robot
beams: 60
slip: 0.04
wobble: 0.03
range_sd: 0.3
clutter: 0.1
trust: 0.2
