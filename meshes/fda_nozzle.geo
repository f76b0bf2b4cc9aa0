// The meridian plane of the FDA's benchmark nozzle, in metres: a pipe, a cone, a throat and a sudden expansion.
// The jet stays detached for a long way, so the outlet is far off. Rebuild with: gmsh -2 fda_nozzle.geo
wide = 0.006;
throat = 0.002;
h = 0.0012;
Point(1) = {-0.1, 0, 0, 2 * h};
Point(2) = {0.3, 0, 0, 3 * h};
Point(3) = {0.3, wide, 0, 3 * h};
Point(4) = {0, wide, 0, 2 * h};
Point(5) = {0, throat, 0, h / 2};
Point(6) = {-0.04, throat, 0, h / 2};
Point(7) = {-0.062685, wide, 0, 2 * h};
Point(8) = {-0.1, wide, 0, 2 * h};
Point(9) = {-0.04, 0, 0, h};
Point(10) = {0, 0, 0, h};
Line(1) = {1, 9};
Line(2) = {9, 10};
Line(3) = {10, 2};
Line(4) = {2, 3};
Line(5) = {3, 4};
Line(6) = {4, 5};
Line(7) = {5, 6};
Line(8) = {6, 7};
Line(9) = {7, 8};
Line(10) = {8, 1};
Curve Loop(1) = {1:10};
Plane Surface(1) = {1};

Physical Curve("inflow", 1) = {10};
Physical Curve("outflow", 2) = {4};
Physical Curve("wall", 3) = {5:9};
Physical Curve("axis", 4) = {1:3};
Physical Surface("fluid", 10) = {1};
