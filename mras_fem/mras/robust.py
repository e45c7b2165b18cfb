RobustLaw=None
