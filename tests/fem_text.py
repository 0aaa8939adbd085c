"""Small .fem files for tests, typed as FEMM writes them and without the project's own writer."""

import cmath
import math

import emdesign as em


class Fem:
    def __init__(self, **header):
        self.header = {"LengthUnits": "meters", "ProblemType": "planar", "Depth": 1, **header}
        self.properties = {"Point": [], "Bdry": [], "Block": [], "Circuit": []}
        self.nodes, self.segments, self.arcs, self.holes, self.labels = {}, [], [], [], []
        self.air = self.add("Block", "Air")
        self.zero = self.add("Bdry", "A=0", BdryType=0)

    def add(self, tag, name, curve=(), **fields):
        lines = [f'<{tag}Name> = "{name}"', *(f"<{k}> = {v}" for k, v in fields.items())]
        if tag == "Block":
            lines += [f"<BHPoints> = {len(curve)}", *(f"{b}\t{h}" for b, h in curve)]
        self.properties[tag].append([f"<Begin{tag}>", *lines, f"<End{tag}>"])
        return len(self.properties[tag])

    def node(self, point, property=0):
        point = complex(point)
        key = round(point.real, 12), round(point.imag, 12)
        return self.nodes.setdefault(key, (len(self.nodes), property))[0]

    def line(self, start, end, boundary=0, group=0):
        self.segments.append([self.node(start), self.node(end), -1, boundary, 0, group])

    def box(self, low, high, boundaries=(0, 0, 0, 0), group=0):
        """Add a rectangle, with the boundaries of its bottom, right, top and left sides."""
        corners = [low, complex(high.real, low.imag), high, complex(low.real, high.imag)]
        for k, boundary in enumerate(boundaries):
            self.line(corners[k], corners[(k + 1) % 4], boundary, group)

    def arc(self, radius, first, last, boundary=0, center=0, chord=1, group=0):
        ends = [self.node(center + cmath.rect(radius, math.radians(a))) for a in (first, last)]
        self.arcs.append([*ends, last - first, chord, boundary, 0, group])

    def circle(self, radius, boundary=0, **options):
        self.arc(radius, 0, 180, boundary, **options)
        self.arc(radius, 180, 360, boundary, **options)

    def label(self, at, block, circuit=0, turns=1, direction=0, group=0, flags=0, formula=""):
        row = [at.real, at.imag, block, -1, circuit, direction, group, turns, flags]
        self.labels.append(row + [f'"{formula}"'] * bool(formula))

    def hole(self, at):
        self.holes.append([at.real, at.imag, 0])

    def text(self):
        lines = ["[Format] = 4.0", *(f"[{key}] = {value}" for key, value in self.header.items())]
        for tag, properties in self.properties.items():
            lines += [f"[{tag}Props] = {len(properties)}", *(x for p in properties for x in p)]
        nodes = [[*point, property, 0] for point, (_, property) in self.nodes.items()]
        tables = nodes, self.segments, self.arcs, self.holes, self.labels
        names = "Points", "Segments", "ArcSegments", "Holes", "BlockLabels"
        for name, rows in zip(names, tables, strict=True):
            lines += [f"[Num{name}] = {len(rows)}", *("\t".join(map(str, row)) for row in rows)]
        return "\n".join(lines) + "\n"

    def read(self, path="model.fem"):
        with open(path, "w", encoding="utf-8") as file:  # noqa: PTH123
            file.write(self.text())
        return em.read_femm(path)

    def solve(self, refine=0):
        return em.solve(self.read(), refine=refine)


def in_uniform_field(Bx, By, frequency=0, **block):
    """Return a cubic metre of one material, with A prescribed on every side."""
    fem = Fem(Frequency=frequency)
    fem.box(0j, 1 + 1j, [fem.add("Bdry", "field", BdryType=0, A_1=-By, A_2=Bx)] * 4)
    fem.label(0.5 + 0.5j, fem.add("Block", "sample", **block))
    return fem


def lifter():
    """Return an iron pot with a coil in group 1, over a plate in group 2, with lengths in mm."""
    fem = Fem(LengthUnits="millimeters", ProblemType="axisymmetric")
    curve = [(0, 0), (0.8, 300), (1.3, 900), (1.6, 3500), (1.9, 20_000), (2.2, 200_000)]
    steel, wire = fem.add("Block", "steel", curve), fem.add("Block", "wire", Sigma=58)
    fem.add("Block", "soft", Mu_x=50, Mu_y=50)
    fem.box(-60j, 60 + 60j, [fem.zero] * 4)
    fem.box(0j, 20 + 15j, group=1)
    fem.box(7 + 0j, 18 + 11j, group=1)
    fem.box(-4j, 20 - 1j, group=2)
    fem.label(40 + 0j, fem.air)
    fem.label(3 + 3j, steel, group=1)
    fem.label(8 + 5j, wire, fem.add("Circuit", "coil", TotalAmps_re=2, CircuitType=1), 300, group=1)
    fem.label(5 - 2j, steel, group=2)
    return fem
