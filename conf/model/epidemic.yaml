_target_: models.epidemic.Epidemic
infection_rate: 0.00450602
bed_rate: 1.70349
recovery_rate: 0.33246753246753247  # 512 / 1540
reporting: 0.886159
substeps: 12
