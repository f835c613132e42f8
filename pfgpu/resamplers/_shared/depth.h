// The ancestors that one thread finds. Array code draws its random numbers in the same layout.
#define DEPTH 8
