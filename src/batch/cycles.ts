/** The strongly connected components of a graph, each after those that it leads to. Tarjan's, without recursion. */
export const components = (
  nodes: ReadonlyArray<number>,
  edgesOf: (node: number) => ReadonlyArray<number>
): Array<Array<number>> => {
  const found: Array<Array<number>> = []
  const open: Array<number> = []
  /** A node's place in `open`, or Infinity once it is in a component. */
  const places = new Map<number, number>()
  const enter = (node: number) => {
    places.set(node, open.push(node) - 1)
    return { place: open.length - 1, lowest: open.length - 1, edges: edgesOf(node)[Symbol.iterator]() }
  }
  for (const root of nodes) {
    const path = places.has(root) ? [] : [enter(root)]
    for (let visit = path.at(-1); visit; visit = path.at(-1)) {
      const edge = visit.edges.next()
      if (!edge.done) {
        if (places.has(edge.value)) visit.lowest = Math.min(visit.lowest, places.get(edge.value)!)
        else path.push(enter(edge.value))
        continue
      }
      path.pop()
      if (visit.lowest < visit.place) path.at(-1)!.lowest = Math.min(path.at(-1)!.lowest, visit.lowest)
      else for (const node of found[found.push(open.splice(visit.place)) - 1]) places.set(node, Infinity)
    }
  }
  return found
}
