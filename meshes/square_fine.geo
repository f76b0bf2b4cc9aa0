// The square (-1,1)^2, for forward solves.
// Rebuild with: gmsh -2 square_fine.geo
h = 0.126;
Point(1) = {-1, -1, 0, h};
Point(2) = {1, -1, 0, h};
Point(3) = {1, 1, 0, h};
Point(4) = {-1, 1, 0, h};
Line(1) = {4, 1};
Line(2) = {2, 3};
Line(3) = {1, 2};
Line(4) = {3, 4};
Curve Loop(1) = {3, 2, 4, 1};
Plane Surface(1) = {1};

// Numbered as in Firedrake's RectangleMesh.
Physical Curve("left", 1) = {1};
Physical Curve("right", 2) = {2};
Physical Curve("bottom", 3) = {3};
Physical Curve("top", 4) = {4};
Physical Surface("fluid", 10) = {1};
Mesh.Smoothing = 10;
