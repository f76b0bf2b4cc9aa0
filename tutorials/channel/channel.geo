// The section of a wide channel, 3 mm long and 0.5 mm high, with a bump on its floor, in metres.
// Rebuild with: gmsh -2 channel.geo
mm = 1e-3;
h = 0.2 * mm;
Point(1) = {0, 0, 0, h};
Point(2) = {0.7 * mm, 0, 0, h};
Point(3) = {0.9 * mm, 0, 0, h};
Point(4) = {0.9 * mm, 0.2 * mm, 0, h};
Point(5) = {1.1 * mm, 0.2 * mm, 0, 0.6 * h};
Point(6) = {1.3 * mm, 0.2 * mm, 0, h};
Point(7) = {1.3 * mm, 0, 0, h};
Point(8) = {1.5 * mm, 0, 0, h};
Point(9) = {3 * mm, 0, 0, h};
Point(10) = {3 * mm, 0.5 * mm, 0, h};
Point(11) = {0, 0.5 * mm, 0, h};
Line(1) = {1, 2};
Bezier(2) = {2, 3, 4, 5};
Bezier(3) = {5, 6, 7, 8};
Line(4) = {8, 9};
Line(5) = {9, 10};
Line(6) = {10, 11};
Line(7) = {11, 1};
Curve Loop(1) = {1:7};
Plane Surface(1) = {1};

Physical Curve("inlet", 1) = {7};
Physical Curve("outlet", 2) = {5};
Physical Curve("wall", 3) = {1:4, 6};
Physical Surface("fluid", 10) = {1};
Mesh.Smoothing = 10;
Mesh.ElementOrder = 2;
