module example.com/vroom-examples

go 1.26.8
