"""What `pfgpu doctor` checks and compiles."""
