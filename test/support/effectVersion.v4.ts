export const onEffect4: boolean = true
