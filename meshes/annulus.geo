// The annulus of radii 0.3 and 1, with curved cells.
// Rebuild with: gmsh -2 annulus.geo
h = 0.23;
r = 0.3;
Point(9) = {0, 0, 0};
Point(1) = {1, 0, 0, h};
Point(2) = {0, 1, 0, h};
Point(3) = {-1, 0, 0, h};
Point(4) = {0, -1, 0, h};
Circle(1) = {1, 9, 2};
Circle(2) = {2, 9, 3};
Circle(3) = {3, 9, 4};
Circle(4) = {4, 9, 1};
Point(5) = {r, 0, 0, h};
Point(6) = {0, r, 0, h};
Point(7) = {-r, 0, 0, h};
Point(8) = {0, -r, 0, h};
Circle(5) = {5, 9, 6};
Circle(6) = {6, 9, 7};
Circle(7) = {7, 9, 8};
Circle(8) = {8, 9, 5};
Transfinite Curve{5:8} = 5;  // 16 edges on the hole
Curve Loop(1) = {1:4};
Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};

Physical Curve("outer", 1) = {1:4};
Physical Curve("hole", 2) = {5:8};
Physical Surface("fluid", 10) = {1};
Mesh.Smoothing = 10;
Mesh.ElementOrder = 2;
