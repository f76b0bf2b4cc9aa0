// The cube (-1,1)^3: 4 x 4 x 4 boxes of six tetrahedra each.
// Rebuild with: gmsh -3 cube.geo
n = 4;
Point(1) = {-1, -1, -1};
edge[] = Extrude {2, 0, 0} { Point{1}; Layers{n}; };
base[] = Extrude {0, 2, 0} { Curve{edge[1]}; Layers{n}; };
box[] = Extrude {0, 0, 2} { Surface{base[1]}; Layers{n}; };

// Numbered as in Firedrake's BoxMesh.
Physical Surface("left", 1) = {box[5]};
Physical Surface("right", 2) = {box[3]};
Physical Surface("front", 3) = {box[2]};
Physical Surface("back", 4) = {box[4]};
Physical Surface("bottom", 5) = {base[1]};
Physical Surface("top", 6) = {box[0]};
Physical Volume("fluid", 10) = {box[1]};
