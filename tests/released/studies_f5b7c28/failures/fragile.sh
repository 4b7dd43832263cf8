case $1 in
    1.0*) echo "the mesh is tangled" >&2; exit 3 ;;
    1.6*) echo "no convergence" ;;
    1.9*) sleep 60 ;;
    *) awk "BEGIN { print $1 * $1 + $2 }" ;;
esac
