// (-1,1)^2 less the quadrant x > 0, y < 0, graded to the re-entrant corner, for forward solves.
// Rebuild with: gmsh -2 lshape_fine.geo
h = 0.14;
h_corner = 0.04;
Point(1) = {-1, -1, 0, h};
Point(2) = {0, -1, 0, h};
Point(3) = {0, 0, 0, h_corner};
Point(4) = {1, 0, 0, h};
Point(5) = {1, 1, 0, h};
Point(6) = {-1, 1, 0, h};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 5};
Line(5) = {5, 6};
Line(6) = {6, 1};
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};

Physical Curve("outer", 1) = {1, 4, 5, 6};
Physical Curve("notch", 2) = {2, 3};
Physical Surface("fluid", 10) = {1};
Mesh.Smoothing = 10;
