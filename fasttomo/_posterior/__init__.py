"""What a cloud of particles says: estimates, regions and diagnostics."""
