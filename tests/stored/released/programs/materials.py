import emdesign as em

ferrite = em.Material("power ferrite", permeability=2300, density=4800)
steel = em.Material("my steel", B=[0.5, 1.0, 1.5, 1.8], H=[90, 210, 1500, 11000], density=7700)
stack = em.material("m400-50a").stacked(0.95)
hot_magnet = em.material("n42").at_temperature(80)
alnico = em.Material("alnico", B=[0, 0.6, 0.9, 1.1], H=[-120e3, -95e3, -55e3, 0])


from pathlib import Path

Path("maker.csv").write_text("""Density;7650;kg/m3
H (kA/m);J (mT)
0,1;900
1;1450
10;1780
""")
from_maker = em.material("maker.csv")

Path("old.txt").write_text("2 9000\n10 14500\n120 18000\n")
from_book = em.material("old.txt", columns="H Oe, B G")
