// A cross-section of a heating block: steel with a heater and a water channel, under foam.
// From the project's root:  gmsh -2 meshes/block.geo -o ioc_fem/examples/block.msh
SetFactory("OpenCASCADE");

Rectangle(1) = {0, 0, 0, 2, 0.7};
Disk(2) = {1.5, 0.35, 0, 0.15};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Rectangle(4) = {0, 0.7, 0, 2, 0.3};
Rectangle(5) = {0.25, 0.15, 0, 0.8, 0.4};
BooleanFragments{Surface{3, 4, 5}; Delete;}{}  // so that the pieces share their nodes

e = 1e-6;
Physical Surface("steel", 1) = Surface In BoundingBox{-e, -e, -e, 2 + e, 0.7 + e, e};
Physical Surface("foam", 2) = Surface In BoundingBox{-e, 0.7 - e, -e, 2 + e, 1 + e, e};
Physical Surface("heater", 3) = Surface In BoundingBox{0.2, 0.1, -e, 1.1, 0.6, e};  // also steel
Physical Curve("base", 11) = Curve In BoundingBox{-e, -e, -e, 2 + e, e, e};
Physical Curve("lid", 12) = Curve In BoundingBox{-e, 1 - e, -e, 2 + e, 1 + e, e};
Physical Curve("channel", 13) = Curve In BoundingBox{1.3, 0.1, -e, 1.7, 0.6, e};
Physical Curve("sides", 14) = {
  Curve In BoundingBox{-e, -e, -e, e, 1 + e, e},
  Curve In BoundingBox{2 - e, -e, -e, 2 + e, 1 + e, e}
};

Mesh.MeshSizeMax = 0.06;
Mesh.MeshSizeFromCurvature = 28;
Mesh.MshFileVersion = 4.1;
