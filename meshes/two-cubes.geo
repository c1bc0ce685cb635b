// Two unit cubes side by side, with physical groups, for tests/readers/written/groups/.
// gmsh -3 meshes/two-cubes.geo -o tests/readers/written/groups/NAME, with these options:
//   4.1.msh      (none)                 2.2-binary.msh   -format msh22 -bin
//   4.0.msh      -format msh40          partitioned.msh  -part 2 -bin
//   cubes.med    (none)                 cubes.inp        -setnumber Mesh.SaveGroupsOfNodes 1
Point(1) = {0, 0, 0};
Extrude {0, 1, 0} {Point{1}; Layers{1};}
Extrude {0, 0, 1} {Curve{1}; Layers{2}; Recombine;}
first[] = Extrude {1, 0, 0} {Surface{5}; Layers{2}; Recombine;};
second[] = Extrude {1, 0, 0} {Surface{first[0]}; Layers{1}; Recombine;};

Physical Volume("steel", 1) = {first[1]};
Physical Volume("Soft foam", 2) = {second[1]};
Physical Volume("all", 3) = {first[1], second[1]};
Physical Surface("inlet", 1) = {5};
Physical Surface("ends", 2) = {5, second[0]};
Physical Surface("interface", 3) = {first[0]};
Physical Curve("edge", 1) = {1};
