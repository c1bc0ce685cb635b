from ioc_fem.readers.simplices import signed_measures as signed_measures  # MOVED
