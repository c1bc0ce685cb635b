// A cross-section of a heating block: steel with a water channel, under a layer of foam.
// From the project's root:  gmsh -2 meshes/block.geo -o ioc_fem/examples/block.msh
SetFactory("OpenCASCADE");

Rectangle(1) = {0, 0, 0, 2, 0.7};
Disk(2) = {1.5, 0.35, 0, 0.15};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Rectangle(4) = {0, 0.7, 0, 2, 0.3};
BooleanFragments{Surface{3, 4}; Delete;}{}  // so that the two materials share their nodes

e = 1e-6;
Physical Surface("steel", 1) = Surface In BoundingBox{-e, -e, -e, 2 + e, 0.7 + e, e};
Physical Surface("foam", 2) = Surface In BoundingBox{-e, 0.7 - e, -e, 2 + e, 1 + e, e};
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
