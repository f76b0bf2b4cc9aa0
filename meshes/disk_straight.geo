// The unit disk, with straight cells.
// Rebuild with: gmsh -2 disk_straight.geo
h = 0.101;
Point(9) = {0, 0, 0};
Point(1) = {1, 0, 0, h};
Point(2) = {0, 1, 0, h};
Point(3) = {-1, 0, 0, h};
Point(4) = {0, -1, 0, h};
Circle(1) = {1, 9, 2};
Circle(2) = {2, 9, 3};
Circle(3) = {3, 9, 4};
Circle(4) = {4, 9, 1};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};

Physical Curve("wall", 1) = {1:4};
Physical Surface("fluid", 10) = {1};
Mesh.Smoothing = 10;
