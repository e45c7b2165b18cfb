"""The time loop and the adaptive laws."""
