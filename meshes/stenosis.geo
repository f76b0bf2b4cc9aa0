// A channel 4 mm wide, in metres, with a circular bump that closes 40% of it.
// Rebuild with: gmsh -2 stenosis.geo
h = 0.0004;
half = Sqrt(0.0036^2 - 0.002^2);
Point(1) = {0, 0, 0, h};
Point(2) = {0.008 - half, 0, 0, h};
Point(3) = {0.008, -0.002, 0};
Point(4) = {0.008 + half, 0, 0, h};
Point(5) = {0.032, 0, 0, h};
Point(6) = {0.032, 0.004, 0, h};
Point(7) = {0, 0.004, 0, h};
Line(1) = {1, 2};
Circle(2) = {2, 3, 4};
Line(3) = {4, 5};
Line(4) = {5, 6};
Line(5) = {6, 7};
Line(6) = {7, 1};
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};

Physical Curve("inflow", 1) = {6};
Physical Curve("outflow", 2) = {4};
Physical Curve("walls", 3) = {1, 3, 5};
Physical Curve("bump", 4) = {2};
Physical Surface("fluid", 10) = {1};
Mesh.ElementOrder = 2;
