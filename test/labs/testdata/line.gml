# pc1 -- oslo -- bergen -- tromso -- pc2
graph [
  node [ id 1 label "Oslo" Latitude 59.91 Longitude 10.75 ]
  node [ id 2 label "Bergen" Latitude 60.39 Longitude 5.32 ]
  node [ id 3 label "Troms&#248;" Latitude 69.65 Longitude 18.96 ]
  edge [ source 1 target 2 LinkSpeedRaw 10000000000.0 ]
  edge [ source 2 target 3 LinkType "OC-48" ]
]
