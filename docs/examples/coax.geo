// A coaxial cable. Lengths are in mm.
SetFactory("OpenCASCADE");
DefineConstant[ wire_radius = 1, bore_radius = 4 ];

Disk(1) = {0, 0, 0, wire_radius};
Disk(2) = {0, 0, 0, bore_radius};
Disk(3) = {0, 0, 0, 5};
BooleanDifference(4) = { Surface{3}; Delete; }{ Surface{2}; Delete; };

Physical Surface("wire") = {1};
Physical Surface("shield") = {4};
