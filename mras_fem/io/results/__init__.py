"""What a run writes: results, checkpoints, tables and exports."""
