/** Whether this run is on Effect 4. Use it for a test of one Effect's own API, which has its counterpart on the other. */
export const onEffect4: boolean = false
