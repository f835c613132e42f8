// What changes from launch to launch. launch.py reads the fields from here.
struct Clock {
  unsigned long long key;  // the Philox key
  unsigned step;
  unsigned repeat;   // how many resamplings this step has already had
  int first_filter;  // numbers the filters of a batch that is run in parts
  int row;           // the step's place in the chunk
  int backwards;     // whether the next step is the one before
};

#define TICK(clock) ((clock).step += 1 - 2 * (clock).backwards, (clock).row += 1 - 2 * (clock).backwards)
