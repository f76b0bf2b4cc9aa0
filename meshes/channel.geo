// The channel of the DFG 2D-1 benchmark, with curved cells graded to the cylinder.
// Rebuild with: gmsh -2 channel.geo
h_in = 0.085;
h_out = 0.15;
h_cylinder = 0.02;
r = 0.05;
Point(1) = {0, 0, 0, h_in};
Point(2) = {2.2, 0, 0, h_out};
Point(3) = {2.2, 0.41, 0, h_out};
Point(4) = {0, 0.41, 0, h_in};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Point(9) = {0.2, 0.2, 0};
Point(5) = {0.2 + r, 0.2, 0, h_cylinder};
Point(6) = {0.2, 0.2 + r, 0, h_cylinder};
Point(7) = {0.2 - r, 0.2, 0, h_cylinder};
Point(8) = {0.2, 0.2 - r, 0, h_cylinder};
Circle(5) = {5, 9, 6};
Circle(6) = {6, 9, 7};
Circle(7) = {7, 9, 8};
Circle(8) = {8, 9, 5};
Curve Loop(1) = {1:4};
Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};

Physical Curve("inflow", 1) = {4};
Physical Curve("outflow", 2) = {2};
Physical Curve("walls", 3) = {1, 3};
Physical Curve("cylinder", 4) = {5:8};
Physical Surface("fluid", 10) = {1};
Mesh.Smoothing = 10;
Mesh.ElementOrder = 2;
