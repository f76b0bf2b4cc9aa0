// The horizontal section of a deep tank with round ends, 0.18 m by 0.12 m, in metres.
// Rebuild with: gmsh -2 tank.geo
h = 0.02;
a = 0.03;
r = 0.06;
Point(1) = {-a, -r, 0, h};
Point(2) = {a, -r, 0, h};
Point(3) = {a + r, 0, 0, h};
Point(4) = {a, r, 0, h};
Point(5) = {-a, r, 0, h};
Point(6) = {-a - r, 0, 0, h};
Point(7) = {a, 0, 0};
Point(8) = {-a, 0, 0};
Line(1) = {1, 2};
Circle(2) = {2, 7, 3};
Circle(3) = {3, 7, 4};
Line(4) = {4, 5};
Circle(5) = {5, 8, 6};
Circle(6) = {6, 8, 1};
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};

Physical Curve("wall", 1) = {1:6};
Physical Surface("fluid", 10) = {1};
Mesh.Smoothing = 10;
Mesh.ElementOrder = 2;
