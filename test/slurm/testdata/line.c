/* The straight line of solver.sh, with one rank for each of the three times. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

int main(int argc, char **argv) {
	int rank, size;
	double a, b, y, all[3];
	char path[4096];
	MPI_Init(&argc, &argv);
	MPI_Comm_rank(MPI_COMM_WORLD, &rank);
	MPI_Comm_size(MPI_COMM_WORLD, &size);
	FILE *file = fopen("input.txt", "r");
	if (size != 3 || !file || fscanf(file, "%lf %lf", &a, &b) != 2) MPI_Abort(MPI_COMM_WORLD, 1);
	if (rank == 0) {
		snprintf(path, sizeof path, "%s/runs", getenv("TRIAL"));
		file = fopen(path, "a");
		fprintf(file, "start slot=%s threads=%s\n", getenv("KNOTHE_SLOT"), getenv("OMP_NUM_THREADS"));
		fclose(file);
	}
	sleep(3);
	y = a + b * (rank + 1);
	MPI_Gather(&y, 1, MPI_DOUBLE, all, 1, MPI_DOUBLE, 0, MPI_COMM_WORLD);
	if (rank == 0) {
		file = fopen("output.csv", "w");
		fprintf(file, "y\n%.17g\n%.17g\n%.17g\n", all[0], all[1], all[2]);
		fclose(file);
	}
	return MPI_Finalize();
}
