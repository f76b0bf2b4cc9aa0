// A cylinder of diameter 1 in a free stream, between slip walls.
// Rebuild with: gmsh -2 free_stream.geo
h_far = 0.7;
h_cylinder = 0.12;
r = 0.5;
Point(1) = {-6, -6, 0, h_far};
Point(2) = {15, -6, 0, h_far};
Point(3) = {15, 6, 0, h_far};
Point(4) = {-6, 6, 0, h_far};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Point(9) = {0, 0, 0};
Point(5) = {r, 0, 0, h_cylinder};
Point(6) = {0, r, 0, h_cylinder};
Point(7) = {-r, 0, 0, h_cylinder};
Point(8) = {0, -r, 0, h_cylinder};
Circle(5) = {5, 9, 6};
Circle(6) = {6, 9, 7};
Circle(7) = {7, 9, 8};
Circle(8) = {8, 9, 5};
Curve Loop(1) = {1:4};
Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};

Physical Curve("inflow", 1) = {4};
Physical Curve("outflow", 2) = {2};
Physical Curve("sides", 3) = {1, 3};
Physical Curve("cylinder", 4) = {5:8};
Physical Surface("fluid", 10) = {1};
Mesh.ElementOrder = 2;
