import emdesign as em

slopes = em.gradient("clutch", {"gap": 0.8}, by=["gap", "span"])
print(slopes["torque"]["span"])  # N·m for each mm
